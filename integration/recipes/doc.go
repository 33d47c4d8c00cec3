// Package recipes holds the code of docs/recipes.md, one file for each recipe, with
// tests of what the page says about it. To change a recipe, change both.
package recipes
