// This application has only Echo and GORM. A test counts the modules that the library adds to it.
package main

import (
	"log"
	"os"

	"github.com/labstack/echo/v4"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
)

func main() {
	if _, err := gorm.Open(postgres.Open(os.Getenv("DATABASE_URL"))); err != nil {
		log.Fatal(err)
	}
	log.Fatal(echo.New().Start("127.0.0.1:8080"))
}
