"""CasADi's `Opti`, solved by eqtr."""
