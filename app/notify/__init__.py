"""Messages on their way out: queued with what caused them, then delivered with retries."""
