package main

import (
	"net/http"
	"slices"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// shareable leaves out a bare create, which would not let its holder see where to create.
var shareable = []policy.Permission{policy.Read, policy.Update, policy.Delete, policy.FullControl, policy.Owner}

// shareInput comes in the body of a POST, and in the query of a DELETE.
type shareInput struct {
	Principal  policy.Principal  `json:"principal" query:"principal"`
	Permission policy.Permission `json:"permission" query:"permission"`
}

func (in shareInput) validate() error {
	if in.Principal.Validate() != nil {
		return badRequest("principal must be like user:bob, group:engineering or role:auditor")
	}
	if !slices.Contains(shareable, in.Permission) {
		return badRequest("permission must be read, update, delete, fullcontrol or owner")
	}
	return nil
}

func share[T any](a api) echo.HandlerFunc {
	return changeShare(a, func(tx *gorm.DB, row *T, in shareInput) error {
		return acl.AddPermission(tx, row, in.Principal, in.Permission)
	})
}

func unshare[T any](a api) echo.HandlerFunc {
	return changeShare(a, func(tx *gorm.DB, row *T, in shareInput) error {
		return acl.RemovePermission(tx, row, in.Principal, in.Permission)
	})
}

func changeShare[T any](a api, change func(tx *gorm.DB, row *T, in shareInput) error) echo.HandlerFunc {
	return func(c echo.Context) error {
		var in shareInput
		row, err := loadAndBind[T](a, c, &in)
		if err != nil {
			return err
		}
		if err := change(a.tx(c), row, in); err != nil {
			return err
		}
		return c.NoContent(http.StatusNoContent)
	}
}

// listShares gives, for each permission, those who hold it by a grant on the row itself.
func listShares[T any](a api) echo.HandlerFunc {
	return func(c echo.Context) error {
		row, err := load[T](a, c)
		if err != nil {
			return err
		}
		shares := map[policy.Permission][]policy.Principal{}
		for _, permission := range shareable {
			if shares[permission], err = acl.Principals(a.tx(c), row, permission); err != nil {
				return err
			}
		}
		return c.JSON(http.StatusOK, shares)
	}
}
