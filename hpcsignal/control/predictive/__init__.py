"""Our closed-loop controller: it estimates the traffic's state, and plans ahead on that."""
