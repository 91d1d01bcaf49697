package node

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func (n *Node) expect(t *testing.T, route, body string, code int, pattern string) string {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+n.APIAddr()+path, strings.NewReader(body))
	must(t, err)
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	reply, err := io.ReadAll(response.Body)
	must(t, err)
	must(t, response.Body.Close())
	if response.StatusCode != code || !regexp.MustCompile(pattern).Match(reply) {
		t.Fatalf("%s gives %d %.300s, want %d %s", route, response.StatusCode, reply, code, pattern)
	}
	return string(reply)
}

func TestTransactionsAreAcceptedOrRefusedClearly(t *testing.T) {
	n := idle(t)
	largest := n.genesis.MaxTxSize()
	n.expect(t, "POST /v1/tx", "", http.StatusBadRequest, "0 bytes")
	n.expect(t, "POST /v1/tx", strings.Repeat("x", largest+1), http.StatusRequestEntityTooLarge, fmt.Sprint(largest, " bytes"))
	n.expect(t, "GET /v1/tx", "", http.StatusMethodNotAllowed, "")
	tx := func(i int) string { return fmt.Sprintf("%0*d", largest, i) }
	room := maxPoolBlocks * n.genesis.BlockSize / largest
	for i := range room {
		n.expect(t, "POST /v1/tx", tx(i), http.StatusAccepted, `"id":"`+core.TxID([]byte(tx(i))).String()+`","status":"pending"`)
	}
	n.expect(t, "POST /v1/tx", tx(room), http.StatusServiceUnavailable, "pool .* is full")
	n.expect(t, "POST /v1/tx", tx(0), http.StatusAccepted, "pending")
	n.expect(t, "GET /v1/status", "", http.StatusOK, fmt.Sprintf(`"state":"starting","step":0,"height":0,.*"pending":%d,"addrs":\["/ip4/127.0.0.1/tcp/\d+/p2p/\w+"\]`, room))

	commit(t, n, []byte(tx(0)))
	n.expect(t, "POST /v1/tx", tx(0), http.StatusAccepted, "pending")
	must(t, n.store.Flush())
	n.expect(t, "POST /v1/tx", tx(0), http.StatusOK, `"status":"committed","height":1`)
	n.expect(t, "POST /v1/tx", tx(room), http.StatusAccepted, "pending")
}

func TestPoolIsBoundedInCountToo(t *testing.T) {
	n := idle(t)
	for i := range maxPoolTxs + 1 {
		if _, err := n.Submit(fmt.Append(nil, i)); (err != nil) != (i == maxPoolTxs) {
			t.Fatalf("transaction %d gives %v", i, err)
		}
	}
}

// commit adds a block to the durable chain, as a step would, and does not flush it.
func commit(t *testing.T, n *Node, txs ...[]byte) {
	tip := n.store.Durable()
	b := mmr.Block{Parent: tip.ID, Step: 2 * tip.Height, Txs: txs}
	must(t, n.store.AddBlock(b.ID(), b))
	must(t, (&view{Store: n.store, pool: n.pool}).Commit([]core.Commit{{Tip: core.Tip{ID: b.ID(), Height: tip.Height + 1}, Txs: txs}}))
}

func TestBlocksArePagedAndShownOnlyWhenDurable(t *testing.T) {
	n := idle(t)
	const none = `^\{"blocks":\[\]\}\n$`
	commit(t, n, []byte("<hello>"))
	n.expect(t, "GET /v1/blocks", "", http.StatusOK, none)
	must(t, n.store.Flush())
	commit(t, n)
	must(t, n.store.Flush())
	first, second := `\{"height":1,"id":"[0-9a-f]{64}","step":0,"txs":\["PGhlbGxvPg=="\]\}\n`, `\{"height":2,"id":"\w+","step":2,"txs":\[\]\}\n`
	for query, want := range map[string]string{
		"": first + "," + second, "limit=1": first, "from=2&limit=9223372036854775807": second, "from=3": "", "from=9223372036854775807": "",
	} {
		n.expect(t, "GET /v1/blocks?"+query, "", http.StatusOK, `^\{"blocks":\[`+want+`\]\}\n$`)
	}
	for _, query := range []string{"from=0", "from=-1", "limit=x", "limit=", "from=99999999999999999999"} {
		n.expect(t, "GET /v1/blocks?"+query, "", http.StatusBadRequest, "must be a whole number")
	}
}

func TestEveryMetricAndLabelIsDocumented(t *testing.T) {
	n := idle(t)
	manual, err := os.ReadFile("../docs/api.md")
	must(t, err)
	exposed := n.expect(t, "GET /metrics", "", http.StatusOK, "sievebench_height 0")
	for _, match := range regexp.MustCompile(`# TYPE (sievebench_\w+)|(?:reason|cause)="(\w+)"`).FindAllStringSubmatch(exposed, -1) {
		if name := match[1] + match[2]; !strings.Contains(string(manual), "`"+name+"`") {
			t.Errorf("docs/api.md lacks %s", name)
		}
	}
}
