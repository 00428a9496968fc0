"""Jobs built on `match`: the audit, an unordered reference, shuffled coordinates, and the shipped weather."""
