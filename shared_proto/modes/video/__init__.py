"""Video mode: the batch format, reference pictures and the spliced H.264 decoder."""
