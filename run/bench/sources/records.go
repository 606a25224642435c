// Encodes batches of records in goroutines, which keeps the collector busy: records BATCHES.
package main

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"log"
	"os"
	"strconv"
)

func checksum(batch int) uint32 {
	records := map[string][]int{}
	for item := 0; item < 2000; item++ {
		key := strconv.Itoa((batch + item) * 7919 % 701)
		records[key] = append(records[key], item)
	}
	text, err := json.Marshal(records)
	if err != nil {
		log.Fatal(err)
	}
	return crc32.ChecksumIEEE(text)
}

func main() {
	batches, err := strconv.Atoi(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	results := make(chan uint32)
	for batch := 0; batch < batches; batch++ {
		go func(batch int) { results <- checksum(batch) }(batch)
	}
	var total uint32
	for batch := 0; batch < batches; batch++ {
		total += <-results
	}
	fmt.Println(total)
}
