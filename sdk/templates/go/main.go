// A WASI command: standard input is the payload, standard output the result, and standard error the log.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
)

// Any other code but 0 fails the task for good.
const exitRetryable = 75

func main() {
	person := struct{ Name string }{Name: "world"}
	if err := json.NewDecoder(os.Stdin).Decode(&person); err != nil && !errors.Is(err, io.EOF) {
		exit(1, fmt.Errorf(`the payload must be like {"name": "Ada"}: %w`, err))
	}
	if strings.TrimSpace(person.Name) == "" {
		exit(1, errors.New("the name is empty"))
	}
	result := map[string]string{"greeting": "Hello, " + person.Name + "!"}
	if err := json.NewEncoder(os.Stdout).Encode(result); err != nil {
		exit(exitRetryable, err)
	}
}

// The end of standard error becomes the task's error.
func exit(code int, err error) {
	fmt.Fprintln(os.Stderr, err)
	os.Exit(code)
}
