"""Model bundles: manifests, signatures, test vectors, and the processor that a library needs."""
