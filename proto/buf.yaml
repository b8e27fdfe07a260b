version: v2
lint:
  use: [STANDARD, COMMENTS]
  # Allocate and AllocateStream share a request, and a stream answers with SlotOutcome.
  except: [RPC_REQUEST_RESPONSE_UNIQUE, RPC_REQUEST_STANDARD_NAME, RPC_RESPONSE_STANDARD_NAME]
breaking:
  use: [FILE]
