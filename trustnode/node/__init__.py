"""A running peer with its models: `Node`, `SyncNode`, and the service under them and the API."""
