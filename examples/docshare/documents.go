package main

import (
	"cmp"
	"net/http"
	"time"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/policy"
)

// documentInput is what an editor may change. Empty fields are left as they are.
type documentInput struct {
	Title  string `json:"title"`
	Body   string `json:"body"`
	Status string `json:"status"`
	Region string `json:"region"`
}

func (in documentInput) validate() error {
	if in.Status != "" && in.Status != "draft" && in.Status != "final" {
		return badRequest("status must be draft or final")
	}
	return checkText("title", in.Title, in.Body, in.Region)
}

// listDocuments also says what the caller may do with each, so that a client can show the right buttons.
func (a api) listDocuments(c echo.Context) error {
	page, err := a.page(c)
	if err != nil {
		return err
	}
	var docs []Document
	if err := page.Order("title, id").Find(&docs).Error; err != nil {
		return err
	}
	ctx := c.Request().Context()
	permissions, err := policy.CheckerFrom(ctx).Permissions(ctx, docs)
	if err != nil {
		return err
	}
	type item struct {
		Document
		Permissions policy.Permissions `json:"permissions"`
	}
	items := make([]item, len(docs))
	for i, doc := range docs {
		items[i] = item{doc, permissions[i]}
	}
	return c.JSON(http.StatusOK, items)
}

func (a api) getDocument(c echo.Context) error {
	doc, err := load[Document](a, c)
	if err != nil {
		return err
	}
	return c.JSON(http.StatusOK, doc)
}

func (a api) createDocument(c echo.Context) error {
	var in struct {
		documentInput
		RetainDays uint16 `json:"retain_days"`
	}
	folder, err := loadAndBind[Folder](a, c, &in)
	if err != nil {
		return err
	}
	doc := Document{ID: uuid.New(), FolderID: folder.ID, Title: in.Title, Body: in.Body, Status: cmp.Or(in.Status, "draft"), Region: in.Region}
	if in.RetainDays > 0 {
		doc.RetainUntil = new(time.Now().UTC().AddDate(0, 0, int(in.RetainDays)))
	}
	return a.create(c, &doc)
}

func (a api) editDocument(c echo.Context) error {
	var in documentInput
	doc, err := loadAndBind[Document](a, c, &in)
	if err != nil {
		return err
	}
	changes := Document{Title: in.Title, Body: in.Body, Status: in.Status, Region: in.Region}
	if err := a.tx(c).Model(doc).Updates(changes).Error; err != nil {
		return err
	}
	return c.JSON(http.StatusOK, doc)
}
