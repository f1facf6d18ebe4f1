"""Scripts and function libraries for tests."""
import hashlib


def digest(body):
    return hashlib.sha1(body if isinstance(body, bytes) else body.encode()).hexdigest()


def library(name, result=None):
    return (f"#!lua name={name}\n"
            f"redis.register_function('{name}', function() return '{result or name}' end)")
