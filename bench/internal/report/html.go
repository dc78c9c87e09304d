package report

import (
	_ "embed"
	"encoding/base64"
	"html/template"
	"io"
	"strings"
)

//go:embed page.html
var pageHTML string

// WriteHTML writes p as one page that needs no other file and runs no script.
func (p Page) WriteHTML(w io.Writer) error {
	t, err := template.New("page").Funcs(template.FuncMap{"image": imageURL, "json": jsonURL}).Parse(pageHTML)
	if err != nil {
		return err
	}
	return t.Execute(w, p)
}

// imageURL embeds a chart as an image, where nothing in it can act on the page.
func imageURL(c Chart) (template.URL, error) {
	var svg strings.Builder
	if err := c.WriteSVG(&svg); err != nil {
		return "", err
	}
	return template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString([]byte(svg.String()))), nil
}

func jsonURL(data []byte) template.URL {
	return template.URL("data:application/json;base64," + base64.StdEncoding.EncodeToString(data))
}

// OtherLabels returns the cells after the first that name a row.
func (s Section) OtherLabels(row []string) []string { return row[1:max(s.Labels, 1)] }
