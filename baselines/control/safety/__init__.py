"""The safety filter: `forecast` tells where the bodies will be, `forces` what an action does to them, `barrier` what
they need, and `filter` changes an action that falls short."""
