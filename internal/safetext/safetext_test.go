package safetext

import "testing"

func TestTextStaysText(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Terminal("Zürich 2 \"a\\b\""), "Zürich 2 \"a\\b\""},
		{Terminal("a\x1b[2J\n\u202e\u009b"), `a\x1b[2J\n\u202e\u009b`},
		{Markdown("<b>|[x](y) *z*"), `&lt;b&gt;\|\[x\](y) \*z\*`},
		{Markdown("http://a @b"), "http:&#8203;//a @&#8203;b"},
		{Cell(" =1+1"), "' =1+1"},
		{Cell("a=1"), "a=1"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
