"""From raw text to shingles: cleaning, folding, tokens."""
