"""The schema, package ``mcnoma.v1``, and its generated stubs."""
