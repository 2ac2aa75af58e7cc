"""What every operation shares: the service, and the building blocks of requests and answers."""
