"""These tests run only when named, as by `make test-interop`. A missing peer then fails them."""

collect_ignore_glob = ["test_*.py"]
