"""The engines: a `System` goes in and a plain record comes out."""
