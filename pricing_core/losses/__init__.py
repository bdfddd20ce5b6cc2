"""What a loss model is asked and answers, and the engines that models share."""
