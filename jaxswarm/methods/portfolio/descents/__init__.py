"""The portfolio's local searches, which advance side by side in lanes."""
