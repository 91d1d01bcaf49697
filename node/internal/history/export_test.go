package history

import "golang.org/x/time/rate"

const GreatestTurn = greatestTurn

func (s *Server) TotalRate() *rate.Limiter { return s.total }

func (s *Server) TrickleRate() *rate.Limiter { return s.trickle }
