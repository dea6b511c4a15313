"""Settings, the cycle, sources, notifications, the API, the page and the command line."""
