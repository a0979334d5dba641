"""The steps that several public calls share."""
