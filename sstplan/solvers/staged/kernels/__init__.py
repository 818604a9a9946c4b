"""The compiled part. A change to any file here compiles all of it again, so it takes no constant from elsewhere."""
