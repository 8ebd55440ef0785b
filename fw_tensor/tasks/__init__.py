"""What a method is asked to do, and how it hands back rows."""
