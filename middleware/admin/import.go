package admin

import (
	"encoding/base64"
	"io"
	"strings"

	"github.com/rowguard/rowguard/acl"
)

type importView struct {
	Preview *acl.Import
	// File is the previewed file in base64, which a form returns byte for byte.
	File string
	// Effect is set when it has been asked for.
	Effect *effectView
}

const importTitle = "Import and export"

func (v *visit) importPage() error { return v.render("import", importTitle, importView{}, nil) }

// submitImport previews a file. A preview that is sent back is applied if the
// stored rules are still those that it saw, and is otherwise shown afresh.
func (v *visit) submitImport() error {
	file, err := v.chosenFile()
	if err != nil {
		return v.render("import", importTitle, importView{}, err)
	}
	var failed error
	showEffect := v.text("do") == "effect"
	if v.in.Has("revision") && !showEffect {
		if _, failed = v.importFile(file, false); failed == nil {
			return v.proceed("rules", "done", "imported")
		}
	}
	v.in.Del("revision")
	preview, err := v.importFile(file, true)
	if err != nil {
		return v.render("import", importTitle, importView{}, err)
	}
	page := importView{Preview: &preview, File: base64.RawURLEncoding.EncodeToString(file)}
	if showEffect {
		page.Effect, failed = v.effectOf("this import", preview.Changes)
	}
	return v.render("import", "Preview of the import", page, failed)
}

func (v *visit) chosenFile() ([]byte, error) {
	if v.in.Has("previewed") {
		file, err := base64.RawURLEncoding.DecodeString(v.in.Get("previewed"))
		return file, unreadable(err)
	}
	pasted := strings.TrimSpace(v.in.Get("pasted")) != ""
	form := v.c.Request().MultipartForm
	switch uploaded := form != nil && len(form.File["file"]) > 0; {
	case uploaded == pasted:
		return nil, mistake("choose a file or paste its text, one of the two")
	case pasted:
		return []byte(v.in.Get("pasted")), nil
	}
	file, err := form.File["file"][0].Open()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(file)
}
