"""Traffic-engineering metrics of whole tracks, simulated or recorded. docs/simulation.md defines each."""
