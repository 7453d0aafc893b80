// Pushes the branch main of the repository in the current folder to the URL in its argument, with go-git.
package main

import (
	"log"
	"os"

	git "github.com/go-git/go-git"
	"github.com/go-git/go-git/config"
)

func main() {
	repository, err := git.PlainOpen(".")
	if err != nil {
		log.Fatal(err)
	}
	remote := git.NewRemote(repository.Storer, &config.RemoteConfig{Name: "origin", URLs: os.Args[1:]})
	refs := []config.RefSpec{"refs/heads/main:refs/heads/main"}
	if err := remote.Push(&git.PushOptions{RefSpecs: refs}); err != nil {
		log.Fatal(err)
	}
}
