"""The gRPC messages and services. scripts/generate-python writes all of this package."""
