"""One reader for each file format. Each turns the bytes of a file into a `RawMesh`."""
