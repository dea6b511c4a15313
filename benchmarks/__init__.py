"""Speed, memory and skill, each measured beside a peer. See docs/benchmarks.md."""
