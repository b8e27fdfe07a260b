"""The reference server: a do-nothing unary call on grpcio's thread-pool server."""

import sys
from concurrent.futures import ThreadPoolExecutor

import grpc

if __name__ == "__main__":
    reply = bytes(int(sys.argv[1]))
    server = grpc.server(ThreadPoolExecutor(4))
    handler = grpc.unary_unary_rpc_method_handler(lambda request, context: reply)
    server.add_registered_method_handlers("bench", {"Echo": handler})
    print(server.add_insecure_port("127.0.0.1:0"), flush=True)
    server.start()
    sys.stdin.read()
    server.stop(0)
