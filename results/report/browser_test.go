package report

import (
	"encoding/json"
	"flag"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

var browser = flag.String("browser", "", "open the report in this Chromium, such as chromium")

// probe frames the report at one width, and writes what a reader would see there.
const probe = `<!doctype html><pre id="seen"></pre><div id="stage"></div>
<iframe src="/report" width="%d" height="900" onload="look(this.contentDocument)"></iframe>
<script>
function look(page) {
  page.querySelectorAll("details").forEach(d => d.open = true);
  const images = [...page.images], clipped = [];
  for (const image of images) {
    const svg = new TextDecoder().decode(Uint8Array.from(atob(image.src.split(",")[1]), c => c.charCodeAt(0)));
    stage.replaceChildren(new DOMParser().parseFromString(svg, "image/svg+xml").documentElement);
    const frame = stage.firstChild.getBoundingClientRect();
    for (const text of stage.querySelectorAll("text")) {
      const box = text.getBoundingClientRect();
      if (box.left < frame.left || box.right > frame.right || box.top < frame.top || box.bottom > frame.bottom) clipped.push(text.textContent);
    }
  }
  stage.replaceChildren();
  seen.textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: images.length, broken: images.filter(i => !i.naturalWidth).length,
    narrowest: Math.min(...images.map(i => i.width)),
    columns: new Set(images.map(i => i.x)).size,
    scripts: page.scripts.length, text: page.body.innerText, clipped,
  });
}
</script>`

func TestInABrowser(t *testing.T) {
	if *browser == "" {
		t.Skip("needs -browser")
	}
	page := content(t, written(t, withHostileText(t)), htmlPage)
	for width, columns := range map[int]int{1280: 2, 360: 1} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch r.URL.Path {
			case "/":
				fmt.Fprintf(w, probe, width)
			case "/report":
				fmt.Fprint(w, page)
			case "/favicon.ico":
			default:
				t.Errorf("the page is not self-contained: it asked for %s", r.URL)
			}
		}))
		t.Cleanup(server.Close)
		args := []string{"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
			"--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir=" + t.TempDir(), "--dump-dom", server.URL}
		if os.Geteuid() == 0 { // Chromium will not start as root with its sandbox
			args = append(args, "--no-sandbox")
		}
		dom, err := exec.CommandContext(t.Context(), *browser, args...).Output()
		match := regexp.MustCompile(`<pre id="seen">(.+?)</pre>`).FindSubmatch(dom)
		if err != nil || match == nil {
			t.Fatalf("%v: %s", err, dom)
		}
		var seen struct {
			Overflow, Images, Broken, Narrowest, Columns, Scripts int
			Text                                                  string
			Clipped                                               []string
		}
		if err := json.Unmarshal([]byte(html.UnescapeString(string(match[1]))), &seen); err != nil {
			t.Fatal(err)
		}
		showsLabel := strings.Contains(seen.Text, "<script>x</script>|[a](b)")
		if seen.Text = ""; !showsLabel || seen.Overflow > 0 || seen.Images < len(runChartList) || seen.Broken > 0 || seen.Narrowest < 280 ||
			seen.Columns != columns || seen.Scripts > 0 || len(seen.Clipped) > 0 {
			t.Errorf("at %d px (label shown: %v): %+v", width, showsLabel, seen)
		}
	}
}
