package main

import (
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/policy"
)

type commentInput struct {
	Text string `json:"text"`
}

func (in commentInput) validate() error { return checkText("text", in.Text) }

func (a api) listComments(c echo.Context) error {
	doc, err := load[Document](a, c)
	if err != nil {
		return err
	}
	page, err := a.page(c)
	if err != nil {
		return err
	}
	var comments []Comment
	if err := page.Where("document_id = ?", doc.ID).Order("id").Find(&comments).Error; err != nil {
		return err
	}
	return c.JSON(http.StatusOK, comments)
}

func (a api) createComment(c echo.Context) error {
	var in commentInput
	doc, err := loadAndBind[Document](a, c, &in)
	if err != nil {
		return err
	}
	author, err := policy.SubjectFrom(c.Request().Context())
	if err != nil {
		return err
	}
	return a.create(c, &Comment{DocumentID: doc.ID, AuthorID: author.ID, Text: in.Text})
}

func (a api) editComment(c echo.Context) error {
	var in commentInput
	comment, err := loadAndBind[Comment](a, c, &in)
	if err != nil {
		return err
	}
	if err := a.tx(c).Model(comment).Update("text", in.Text).Error; err != nil {
		return err
	}
	return c.JSON(http.StatusOK, comment)
}
