"""Tables of named columns, from any file or object, before they are given a meaning."""
