"""Headers and declarations that several compiled modules share."""
