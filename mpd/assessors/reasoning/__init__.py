"""What the methods around a vision-language model share: its name, its calls, its rating and its tuning."""
