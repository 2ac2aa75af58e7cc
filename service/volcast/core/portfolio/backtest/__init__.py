"""What a rule would have held, earned and paid."""
