package main

import "github.com/labstack/echo/v4"

type nameInput struct {
	Name string `json:"name"`
}

func (in nameInput) validate() error { return checkText("name", in.Name) }

func (a api) createOrganisation(c echo.Context) error {
	var in nameInput
	if err := bind(c, &in); err != nil {
		return err
	}
	return a.create(c, &Organisation{Name: in.Name})
}

func (a api) createProject(c echo.Context) error {
	var in nameInput
	organisation, err := loadAndBind[Organisation](a, c, &in)
	if err != nil {
		return err
	}
	return a.create(c, &Project{OrganisationID: organisation.ID, Name: in.Name})
}

func (a api) createFolder(c echo.Context) error {
	var in nameInput
	project, err := loadAndBind[Project](a, c, &in)
	if err != nil {
		return err
	}
	return a.create(c, &Folder{ProjectID: &project.ID, Name: in.Name})
}

func (a api) createSubfolder(c echo.Context) error {
	var in nameInput
	parent, err := loadAndBind[Folder](a, c, &in)
	if err != nil {
		return err
	}
	return a.create(c, &Folder{ParentID: &parent.ID, Name: in.Name})
}
