"""What every method is built on: `Method`, `Search`, `Points`, `State` and evaluation."""
