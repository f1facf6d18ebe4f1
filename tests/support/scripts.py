"""Scripts and function libraries for tests."""
import hashlib


def digest(body):
    return hashlib.sha1(body if isinstance(body, bytes) else body.encode()).hexdigest()


def library(name):
    return f"#!lua name={name}\nredis.register_function('{name}', function() return '{name}' end)"
