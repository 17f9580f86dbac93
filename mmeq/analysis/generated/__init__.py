"""The analysis of networks with generated paths, from link flows alone and by sparse algebra."""
