"""What happens when a transformer is switched on: the worst inrush, its effects and its remedies."""
