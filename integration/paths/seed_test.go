package paths_test

import (
	"fmt"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// Alice owns the rows called a-something, and Carol may read those. Bob owns the
// rows called b-something, and may read the document "shared" but not its project.
// Only the documents that Bob may read have a number as their region, and any pages.
const seedRows = `
INSERT INTO projects (id, name) VALUES (1, 'a-main'), (2, 'b-main'), (3, 'a-empty');
INSERT INTO folders (id, name, project_id, parent_id) VALUES (1, 'a-top', 1, NULL), (2, 'a-sub', NULL, 1), (3, 'b-top', 2, NULL);
INSERT INTO documents (id, title, status, region, pages, project_id, deleted_at) VALUES
	(1, 'a-one', 'draft', 'secret', 0, 1, NULL), (2, 'a-two', 'final', 'secret', 0, 1, NULL),
	(3, 'b-one', 'draft', '7', 2, 2, NULL), (4, 'a-loose', 'draft', 'secret', 0, NULL, NULL),
	(5, 'shared', 'final', '8', 4, 1, NULL), (6, 'a-gone', 'draft', 'secret', 0, 1, '2020-01-01 00:00:00+00:00'),
	(7, 'b-two', 'final', '9', 5, 2, NULL), (8, 'a-bare', 'draft', 'secret', 0, 1, NULL);
INSERT INTO comments (id, document_id, author_id, body) VALUES
	('00000000-0000-0000-0000-000000000001', 1, 'alice', 'a-comment'), ('00000000-0000-0000-0000-000000000003', 3, 'bob', 'b-comment');
INSERT INTO covers (id, document_id, colour) VALUES (1, 1, 'a-red'), (2, 3, 'b-blue'), (3, 2, 'a-green');
INSERT INTO notes (id, about_id, about_type, text) VALUES (1, 1, 'projects', 'a-note'), (2, 2, 'documents', 'a-memo'), (3, 2, 'projects', 'b-note');
INSERT INTO tags (id, name) VALUES (1, 'red'), (2, 'green'), (3, 'blue');
INSERT INTO document_tags (document_id, tag_id) VALUES (1, 1), (1, 2), (3, 1), (3, 3);
INSERT INTO courses (code, title) VALUES ('a-art', 'Art'), ('a-bio', 'Biology'), ('a-geo', 'Geography'), ('a-law', 'Law'), ('b-cs', 'Computing');
INSERT INTO students (id, name, major_code) VALUES (1, 'a-ann', 'a-law'), (2, 'b-ben', 'b-cs');
INSERT INTO enrolments (student_id, course_code) VALUES (1, 'a-art'), (1, 'a-bio'), (2, 'b-cs'), (1, 'b-cs');
INSERT INTO seats (hall, number, holder) VALUES ('a-hall', 1, 'ann'), ('a-hall', 2, 'amy'), ('b-hall', 1, 'ben');
INSERT INTO sponsors (id, name) VALUES (1, 'a-bank'), (2, 'b-shop');
INSERT INTO teams (id, slug, name, code, sponsor_id) VALUES (1, 'a-team', 'A', 'A1', 1), (2, 'b-team', 'B', 'B1', 1);
INSERT INTO tasks (id, team_id, name) VALUES (1, 1, 'a-plan'), (2, 1, 'a-build'), (3, 2, 'b-plan');
INSERT INTO skills (id, name) VALUES (1, 'a-go'), (2, 'a-sql'), (3, 'a-css'), (4, 'b-c');
INSERT INTO team_skills (team_id, skill_id, deleted_at) VALUES (1, 1, NULL), (1, 2, '2020-01-01 00:00:00+00:00'), (2, 4, NULL);
INSERT INTO shelves (id, name, documents) VALUES (1, 'top', 3), (2, 'low', 0);
INSERT INTO books (id, shelf_id, title) VALUES (1, 1, 'Emma'), (2, 1, 'Kim');
INSERT INTO shelf_tags (shelf_id, tag_id) VALUES (1, 1);
`

// pruneForBob deletes all that Bob may not read, and leaves references to it dangling.
const pruneForBob = `
DELETE FROM projects WHERE id <> 2; DELETE FROM folders WHERE id <> 3; DELETE FROM documents WHERE id NOT IN (3, 5, 7);
DELETE FROM comments WHERE document_id <> 3; DELETE FROM covers WHERE id <> 2; DELETE FROM notes WHERE id <> 3;
DELETE FROM document_tags WHERE document_id <> 3; DELETE FROM courses WHERE code <> 'b-cs'; DELETE FROM students WHERE id <> 2;
DELETE FROM enrolments WHERE student_id <> 2; DELETE FROM seats WHERE hall <> 'b-hall'; DELETE FROM sponsors WHERE id <> 2;
DELETE FROM teams WHERE id <> 2; DELETE FROM tasks WHERE id <> 3; DELETE FROM skills WHERE id <> 4; DELETE FROM team_skills WHERE team_id <> 2;
`

// firstKey is the first key that the database gives to a new row.
const firstKey = 101

const grantsOf = "rowguard_grants_"

// tables lists the application's tables, each after those that it refers to.
func tables() []string {
	return strings.Fields(`projects folders documents comments covers notes tags document_tags courses students
		enrolments seats sponsors teams tasks skills team_skills shelves books shelf_tags entries`)
}

func seedGrants() string {
	script := grantSQL("documents", "5", "bob", policy.Read)
	for table, keys := range map[string][2][]string{
		"projects":  {{"1", "3"}, {"2"}},
		"documents": {{"4"}, {"7"}},
		"courses":   {{"'a-art'", "'a-bio'", "'a-geo'", "'a-law'"}, {"'b-cs'"}},
		"students":  {{"1"}, {"2"}},
		"seats":     {{"'a-hall', 1", "'a-hall', 2"}, {"'b-hall', 1"}},
		"sponsors":  {{"1"}, {"2"}},
		"teams":     {{"1"}, {"2"}},
		"skills":    {{"1", "2", "3"}, {"4"}},
	} {
		script += "INSERT INTO " + grantsOf + table + " VALUES " + strings.Join([]string{
			grantRows("alice", policy.Owner, keys[0]...), grantRows("carol", policy.Read, keys[0]...), grantRows("bob", policy.Owner, keys[1]...),
		}, ", ") + ";"
	}
	return script
}

func grantRows(user string, p policy.Permission, keys ...string) string {
	rows := make([]string, len(keys))
	for i, key := range keys {
		rows[i] = fmt.Sprintf("(%s, '%s', '%s', NULL, '', 0)", key, string(policy.User(user)), string(p))
	}
	return strings.Join(rows, ", ")
}

func grantSQL(table, key, user string, p policy.Permission) string {
	return "INSERT INTO " + grantsOf + table + " VALUES " + grantRows(user, p, key) + ";"
}
