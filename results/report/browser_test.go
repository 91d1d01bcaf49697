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
<iframe src="/report" width="%d" height="%d" onload="look(this.contentDocument)"></iframe>
<script>
function look(page) {
  const opening = Math.max(...[...page.querySelectorAll(".answers, .opening img")].map(e => e.getBoundingClientRect().bottom));
  const weights = [...page.querySelectorAll(".answers tbody tr:first-child td")].map(e => e.getBoundingClientRect().top);
  page.querySelectorAll("details").forEach(d => d.open = true);
  const images = [...page.images], clipped = [];
  let darkCharts = 0;
  for (const image of images) {
    const svg = new TextDecoder().decode(Uint8Array.from(atob(image.src.split(",")[1]), c => c.charCodeAt(0)));
    stage.replaceChildren(new DOMParser().parseFromString(svg, "image/svg+xml").documentElement);
    darkCharts += getComputedStyle(stage.querySelector("path")).fill.match(/\d+/)[0] < 128;
    const frame = stage.firstChild.getBoundingClientRect();
    for (const text of stage.querySelectorAll("text")) {
      const box = text.getBoundingClientRect();
      if (box.left < frame.left || box.right > frame.right || box.top < frame.top || box.bottom > frame.bottom) clipped.push(text.textContent);
      // A bar is a path that is filled with a colour, and wider than a marker.
      for (const bar of stage.querySelectorAll('path[style^="fill:#"]:not([style="fill:#FFFFFF"]):not([style*="opacity"])')) {
        const b = bar.getBoundingClientRect();
        if (b.width > 12 && b.left < box.right - 1 && b.right > box.left + 1 && b.top < box.bottom - 4 && b.bottom > box.top + 4) clipped.push(text.textContent);
      }
    }
  }
  stage.replaceChildren();
  seen.textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: images.length, broken: images.filter(i => !i.naturalWidth).length,
    narrowest: Math.min(...images.map(i => i.width)),
    columns: new Set([...page.querySelectorAll(".cards img")].map(i => i.x)).size,
    opening: Math.ceil(opening), sideBySide: weights.filter(top => top == weights[0]).length,
    darkPage: getComputedStyle(page.body).backgroundColor.match(/\d+/)[0] < 128, darkCharts,
    scripts: page.scripts.length, text: page.body.innerText, clipped,
  });
}
</script>`

// A sight is what the probe saw. Lengths are in pixels.
type sight struct {
	Overflow, Images, Broken, Narrowest, Columns, Scripts int
	Opening, SideBySide, DarkCharts                       int
	DarkPage                                              bool
	Text                                                  string
	Clipped                                               []string
}

func look(t *testing.T, page string, width, height int, dark bool) (seen sight) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/":
			fmt.Fprintf(w, probe, width, height)
		case "/report":
			fmt.Fprint(w, page)
		case "/favicon.ico":
		default:
			t.Errorf("the page is not self-contained: it asked for %s", r.URL)
		}
	}))
	defer server.Close()
	args := []string{"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir=" + t.TempDir(), "--dump-dom", server.URL}
	if dark {
		args = append(args, "--blink-settings=preferredColorScheme=0")
	}
	if os.Geteuid() == 0 { // Chromium will not start as root with its sandbox
		args = append(args, "--no-sandbox")
	}
	dom, err := exec.CommandContext(t.Context(), *browser, args...).Output()
	match := regexp.MustCompile(`<pre id="seen">(.+?)</pre>`).FindSubmatch(dom)
	if err != nil || match == nil {
		t.Fatalf("%v: %s", err, dom)
	}
	if err := json.Unmarshal([]byte(html.UnescapeString(string(match[1]))), &seen); err != nil {
		t.Fatal(err)
	}
	return seen
}

func TestInABrowser(t *testing.T) {
	if *browser == "" {
		t.Skip("needs -browser")
	}
	oneHost := content(t, written(t, load(t, "../testdata/profile-v1.json")), htmlPage)
	several := content(t, written(t, withHostileText(t)), htmlPage)
	for _, screen := range []struct {
		width, height, columns int
		dark                   bool
	}{{1280, 720, 2, false}, {360, 740, 1, true}} {
		seen := look(t, several, screen.width, screen.height, screen.dark)
		showsLabel := strings.Contains(seen.Text, "<script>x</script>|[a](b)")
		if seen.Text = ""; !showsLabel || seen.Overflow > 0 || seen.Images < len(runChartList) || seen.Broken > 0 || seen.Narrowest < 280 ||
			seen.Columns != screen.columns || seen.Scripts > 0 || len(seen.Clipped) > 0 || seen.SideBySide < 3 ||
			seen.DarkPage != screen.dark || (seen.DarkCharts == seen.Images) != screen.dark {
			t.Errorf("several hosts on %+v (label shown: %v): %+v", screen, showsLabel, seen)
		}
		seen = look(t, oneHost, screen.width, screen.height, !screen.dark)
		if seen.Text = ""; seen.Opening > screen.height || seen.Overflow > 0 || seen.DarkPage == screen.dark {
			t.Errorf("one host on %+v: %+v", screen, seen)
		}
	}
}
