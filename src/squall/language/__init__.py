"""From `.mod` text to a model: macros, grammar and statements."""
