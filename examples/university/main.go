// University shows rights on a Student passing to the Course that it references.
//
//	go run ./examples/university
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/glebarez/sqlite"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

// Course is taken by students.
type Course struct {
	ID    int
	Title string
}

// Student takes one course.
type Student struct {
	ID       int
	Name     string
	CourseID int `gorm:"index"`
	Course   *Course
}

func main() {
	db, err := gorm.Open(sqlite.Open("file:/university?vfs=memdb"), &gorm.Config{Logger: logger.Discard})
	if err == nil {
		err = run(context.Background(), db, os.Stdout)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, db *gorm.DB, out io.Writer) error {
	if err := db.AutoMigrate(&Course{}, &Student{}); err != nil {
		return err
	}
	registrarsCreate := policy.Allow(policy.Create).To(policy.Role("registrar"))
	guard := gormplugin.New(
		policy.Protect(&Course{}).InstanceLevel().Rules(registrarsCreate),
		policy.Protect(&Student{}).InstanceLevel().Rules(registrarsCreate).
			Propagate("Course", policy.Read), // whoever may read a student may read the course, and no more
	)
	if err := db.Use(guard); err != nil {
		return err
	}
	if err := guard.Migrate(ctx); err != nil {
		return err
	}

	rita := db.WithContext(policy.WithSubject(ctx, policy.Subject{ID: "rita", Roles: []string{"registrar"}}))
	tom := db.WithContext(policy.WithSubject(ctx, policy.Subject{ID: "tom"}))
	algebra, biology := Course{ID: 1, Title: "Algebra"}, Course{ID: 2, Title: "Biology"}
	sam := Student{Name: "Sam", CourseID: algebra.ID}

	for _, step := range []struct {
		story string
		do    func() error
	}{
		{"Rita, a registrar, creates two courses", func() error { return rita.Create([]*Course{&algebra, &biology}).Error }},
		{"Rita enrols Sam in Algebra", func() error { return rita.Create(&sam).Error }},
		{"Rita lets Tom, a tutor, update Sam", func() error { return acl.AddPermission(rita, &sam, policy.User("tom"), policy.Update) }},
		{"Tom renames Algebra", func() error { return tom.Model(&algebra).Update("title", "Easy sums").Error }},
		{"Tom moves Sam to Biology", func() error { return tom.Model(&sam).Update("course_id", biology.ID).Error }},
		{"Rita moves Sam to Biology", func() error { return rita.Model(&sam).Update("course_id", biology.ID).Error }},
		{"Rita takes Tom's right away", func() error { return acl.RemovePermission(rita, &sam, policy.User("tom"), policy.Update) }},
	} {
		outcome := "done"
		if err := step.do(); errors.Is(err, policy.ErrForbidden) {
			outcome = "forbidden"
		} else if err != nil {
			return err
		}
		var titles []string
		if err := tom.Model(&Course{}).Order("title").Pluck("title", &titles).Error; err != nil {
			return err
		}
		fmt.Fprintf(out, "%-40s %-10s Tom sees %v\n", step.story, outcome, titles)
	}
	return nil
}
