"""The parts of the safety filter: `forecast` tells where the bodies will be, `forces` what an action does to them, and
`barrier` what they need."""
