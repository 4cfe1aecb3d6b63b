"""The training of the policy that ships for the evaporator station."""
