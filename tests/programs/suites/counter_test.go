package counter

import (
	"sync/atomic"
	"testing"
)

func TestRight(t *testing.T) {
	var counter atomic.Int32
	done := make(chan bool)
	go func() { counter.Add(1); done <- true }()
	counter.Add(1)
	<-done
	if counter.Load() != 2 {
		t.Fatal("an update is lost")
	}
}

func TestWrong(t *testing.T) {
	done := make(chan int)
	go func() { done <- 1 }()
	if got := <-done; got != 2 {
		t.Fatalf("got %d", got)
	}
}

func TestSkipped(t *testing.T) { t.Skip() }
