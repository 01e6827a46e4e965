"""The verifier: certificates and checks that trust no solver."""
