package api

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
)

const defaultBlockLimit = 1000

func queryCount(r *http.Request, key string, otherwise uint64) (uint64, error) {
	if !r.URL.Query().Has(key) {
		return otherwise, nil
	}
	count, err := strconv.ParseUint(r.URL.Query().Get(key), 10, 63)
	if err != nil || count == 0 {
		return 0, fmt.Errorf("%s must be a whole number of 1 or more", key)
	}
	return count, nil
}

func (s *Server) getBlocks(w http.ResponseWriter, r *http.Request) {
	from, fromErr := queryCount(r, "from", 1)
	limit, limitErr := queryCount(r, "limit", defaultBlockLimit)
	if err := cmp.Or(fromErr, limitErr); err != nil {
		refuse(w, http.StatusBadRequest, err)
		return
	}
	if !s.blockReaders.take() {
		s.refuseForNow(w, fmt.Errorf("the node has its limit of %d clients that read blocks", cap(s.blockReaders)))
		return
	}
	defer s.blockReaders.leave()
	begin(w, http.StatusOK, "application/json")
	out := s.newSender(w, func(text []byte, height uint64) []byte {
		if height > from {
			return append(text, ',')
		}
		return text
	}, "\n")
	out.write(`{"blocks":[`)
	out.writeBlocks(from, min(from+limit, s.Node.Height()+1))
	out.write("]}\n")
	out.flush()
}
